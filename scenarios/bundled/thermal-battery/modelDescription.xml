<?xml version="1.0" encoding="UTF-8"?>
<fmiModelDescription fmiVersion="2.0" modelName="ThermalBattery" guid="{6f1d2c0e-8b57-4a39-9c41-5e0b7d3a92f8}"
    description="The equations of ThermalBattery.mo, written in C" license="MIT">
  <CoSimulation modelIdentifier="ThermalBattery" canHandleVariableCommunicationStepSize="true"
      canNotUseMemoryManagementFunctions="true">
    <SourceFiles><File name="battery.c"/></SourceFiles>
  </CoSimulation>
  <UnitDefinitions>
    <Unit name="1"/><Unit name="W"/><Unit name="kW.h"/>
    <Unit name="J/K"/><Unit name="W/K"/><Unit name="degC"/>
  </UnitDefinitions>
  <ModelVariables>
    <ScalarVariable name="capacity" valueReference="0" causality="parameter" variability="fixed">
      <Real unit="kW.h" start="50" min="1e-6"/></ScalarVariable>
    <ScalarVariable name="P_rated" valueReference="1" causality="parameter" variability="fixed">
      <Real unit="W" start="40000" min="1e-6"/></ScalarVariable>
    <ScalarVariable name="soc_start" valueReference="2" causality="parameter" variability="fixed">
      <Real unit="1" start="0.5" min="0" max="1"/></ScalarVariable>
    <ScalarVariable name="loss_share" valueReference="3" causality="parameter" variability="fixed">
      <Real unit="1" start="0.06" min="0" max="0.5"/></ScalarVariable>
    <ScalarVariable name="heat_capacity" valueReference="4" causality="parameter" variability="fixed">
      <Real unit="J/K" start="200000" min="1"/></ScalarVariable>
    <ScalarVariable name="cooling" valueReference="5" causality="parameter" variability="fixed">
      <Real unit="W/K" start="30" min="0"/></ScalarVariable>
    <ScalarVariable name="T_start" valueReference="6" causality="parameter" variability="fixed">
      <Real unit="degC" start="25"/></ScalarVariable>
    <ScalarVariable name="T_derate" valueReference="7" causality="parameter" variability="fixed">
      <Real unit="degC" start="35"/></ScalarVariable>
    <ScalarVariable name="T_stop" valueReference="8" causality="parameter" variability="fixed">
      <Real unit="degC" start="45"/></ScalarVariable>
    <ScalarVariable name="P_set" valueReference="9" causality="input">
      <Real unit="W" start="0"/></ScalarVariable>
    <ScalarVariable name="T_ambient" valueReference="10" causality="input">
      <Real unit="degC" start="25"/></ScalarVariable>
    <ScalarVariable name="P" valueReference="11" causality="output">
      <Real unit="W"/></ScalarVariable>
    <ScalarVariable name="P_max" valueReference="12" causality="output">
      <Real unit="W"/></ScalarVariable>
    <ScalarVariable name="soc" valueReference="13" causality="output">
      <Real unit="1"/></ScalarVariable>
    <ScalarVariable name="T" valueReference="14" causality="output">
      <Real unit="degC"/></ScalarVariable>
  </ModelVariables>
  <ModelStructure>
    <Outputs><Unknown index="12"/><Unknown index="13"/><Unknown index="14"/><Unknown index="15"/></Outputs>
    <InitialUnknowns>
      <Unknown index="12"/><Unknown index="13"/><Unknown index="14"/><Unknown index="15"/>
    </InitialUnknowns>
  </ModelStructure>
</fmiModelDescription>
